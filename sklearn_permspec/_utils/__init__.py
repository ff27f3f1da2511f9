"""Arrays, series, parallel work and storage: what every subject uses."""
