"""Front ends: from raw readings to associated measurements."""
