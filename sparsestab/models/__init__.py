"""What users describe a model and a structure with, and its conversion to plain matrices."""
