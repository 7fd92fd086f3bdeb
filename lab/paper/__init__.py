"""The paper's figures and claims. (n) is its equation n."""
