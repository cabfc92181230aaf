"""Methods for stocks without an assessment (DFO Res. Doc. 2024/029, sections 2.5 to 2.11)."""
