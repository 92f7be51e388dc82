"""Design points: HL-RF, PMA and the guard against missed modes, for one problem and for a batch of them."""
