"""The model of normal traffic: the methods, fitting them in sections, and scoring with a saved model."""
