"""The mathematics, on plain arrays. Nothing here knows of frames or estimators.

Frequencies in this layer are in cycles per record, so that one unit is one Fourier
bin and no result depends on the unit of time.
"""
