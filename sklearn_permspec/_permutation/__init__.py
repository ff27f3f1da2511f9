"""The paper's statistic, and the engine that permutes a series."""
