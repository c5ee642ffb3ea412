"""The conformance suite: small named checks that every plugin must pass.

With pytest, which the suite itself does not need:

    @pytest.mark.parametrize("check", ewcg.testing.checks(MyColorer), ids=str)
    def test_conformance(check):
        check()
"""

from ewcg.testing.suite import Check, check, checks

__all__ = ["Check", "check", "checks"]
