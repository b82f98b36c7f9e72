"""A Qibolab platform in place of a station's AWGs and readout."""
