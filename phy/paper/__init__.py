"""The receivers of Shao, Liew and Lu: solutions I to IV. (n) is their equation n."""
