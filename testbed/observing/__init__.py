"""The observing system: networks, skies, errors, quality control and bias."""
