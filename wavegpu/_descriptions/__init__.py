"""What the user says: the model, the acquisition, wavelets and boundaries. Each is checked when it is made."""
