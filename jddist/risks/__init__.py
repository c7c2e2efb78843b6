"""What moves a price: sensitivities, stresses, and the value of an input that gives a target price."""
