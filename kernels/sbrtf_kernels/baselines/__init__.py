"""The detectors that the tensor model is compared with. NaN marks a missing cell in each."""
