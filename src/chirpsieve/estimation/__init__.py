"""Where a source is and what it is, from each detector's complex SNR in one template."""
