"""A crane's waiting work, for the policy `milp`: priced stores in conveyor order, at any stations."""
