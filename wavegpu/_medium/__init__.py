"""The model's properties on the solver's grid."""
