"""Arrays in, arrays out: sampling, payoffs, bases, regression, moments and kernels."""
