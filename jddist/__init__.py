"""Lower and upper bounds on Bermudan option prices under jump-diffusions."""
