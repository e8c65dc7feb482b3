"""When a notice reaches the log."""

import lie_observers as lo


def told_by(method, texts):
    told = []
    notices = lo.Notices(lambda notice: told.append(notice.text))
    for text in texts:
        getattr(notices, method)("key", text)
    assert [notice.text for notice in notices.all()] == texts[-1:]
    return told


def test_a_lasting_warning_is_told_once_although_its_figures_change():
    assert told_by("warn", ["1 lost", "2 lost", "3 lost"]) == ["1 lost"]


def test_advice_is_told_again_when_it_changes_and_only_then():
    texts = ["no topic fits", "no topic fits", "take /a", "take /a", "take /a or /b"]
    assert told_by("advise", texts) == ["no topic fits", "take /a", "take /a or /b"]


def test_advice_that_returns_changed_is_told_once():
    told = []
    notices = lo.Notices(lambda notice: told.append(notice.text))
    for text in "abcde":
        notices.advise("key", text)
        notices.clear("key")
    assert told == list("abcde")
