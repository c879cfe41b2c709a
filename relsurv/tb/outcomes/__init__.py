"""Treatment outcomes in a TB programme: the WHO table, culture conversion, and the lost."""
