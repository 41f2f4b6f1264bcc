"""Monte Carlo localization, after Ishihara, Suzuki and Takahashi, "Monte Carlo Localization for
Autonomous Mobile Robots Considering Processing Time and Estimation Accuracy"."""
