"""Place a bank over a region of masses and spins, and check how well a bank covers one."""
