"""Example data: a simulated MDR-TB cohort with its background table, and Finland's life table."""

from relsurv.datasets.finland import finland_life_table
from relsurv.datasets.mdr_tb import MDR_TB_TRUTH, simulate_mdr_tb, simulated_life_table

__all__ = ["MDR_TB_TRUTH", "finland_life_table", "simulate_mdr_tb", "simulated_life_table"]
