"""What is to be solved: the options, the model without its air, the wavelet's band and every refusal."""
