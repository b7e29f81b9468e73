"""The old nets of a change as one net of the SPEF, less the pins that are gone."""

from dataclasses import replace

from repeaterflow.formats.spef.reader import NetText
from repeaterflow.model.design import Pin


def joined_text(nets: list[NetText], pins: set[Pin]) -> NetText:
    """Only `pins` stay pins. The result's `parasitics` and `token` are the first net's.

    Coupling capacitors are numbered on from net to net, and one between two of the nets is now within the net.
    """
    tokens = {pin: token for net in nets for pin, token in net.tokens.items() if pin in pins}
    if len(nets) == 1:
        return replace(nets[0], tokens=tokens)
    whole = NetText(nets[0].parasitics, {}, tokens, {}, [], {}, {}, nets[0].token)
    unpaired: dict[tuple[str, str], list[int]] = {}
    for net in nets:
        first, within = len(whole.coupled), {*net.twins, *net.twins.values()}
        whole.twins |= {first + one: first + other for one, other in net.twins.items()}
        for number, (node, far_node, _) in enumerate(net.coupled):
            if number in within:
                continue
            if waiting := unpaired.get((far_node, node)):
                whole.twins[waiting.pop(0)] = first + number
            else:
                unpaired.setdefault((node, far_node), []).append(first + number)
        whole.coupled += net.coupled
        whole.nodes |= net.nodes
        whole.loads_ff |= net.loads_ff
        for keyword, text in net.sections.items():
            whole.sections[keyword] = f"{whole.sections.get(keyword, '')}\n{text}"
    return whole
