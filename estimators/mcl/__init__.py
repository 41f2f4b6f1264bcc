"""Monte Carlo localization with several hypotheses, each refined to a Gaussian."""
