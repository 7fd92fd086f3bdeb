"""The receivers of Shao, Liew and Lu, exactly: solutions I to IV."""
