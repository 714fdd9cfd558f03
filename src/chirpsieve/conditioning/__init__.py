"""From raw strain to white noise: filters, the running PSD and the noise level."""
