"""A key that looks misspelt is named, and the protocol's own keys are not."""

from ppmstream.stream.protocol.inbound import note_misspellings


def test_only_a_key_that_is_truly_unknown_is_named(caplog):
    own = "v", "id", "problem", "source", "k", "full", "full_from", "resent", "from_one", "last"
    note_misspellings(dict.fromkeys([*own, "probe", "links", "options", "resourcs"]))
    assert caplog.messages == ["the key 'resourcs' is ignored; did you mean 'resources'?"]
