"""How a black box's plays are carried out: tried again if they fail, recorded, and shared among workers."""
