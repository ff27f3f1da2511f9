"""Third room: checks of the parameters and the data, and hints."""
