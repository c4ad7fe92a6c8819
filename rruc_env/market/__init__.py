"""One period of the market: the rules, the dispatch, the security test and the bill."""
