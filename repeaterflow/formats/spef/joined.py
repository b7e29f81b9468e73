"""The old nets of a change as one net of the SPEF, less the pins that are gone."""

from dataclasses import replace

from repeaterflow.formats.spef.reader import NetText
from repeaterflow.model.design import Pin


def joined_text(nets: list[NetText], pins: set[Pin]) -> NetText:
    """Only `pins` stay pins. The result's `parasitics` and `token` are the first net's.

    Coupling capacitors are numbered on from net to net.
    """
    tokens = {pin: token for net in nets for pin, token in net.tokens.items() if pin in pins}
    if len(nets) == 1:
        return replace(nets[0], tokens=tokens)
    whole = NetText(nets[0].parasitics, {}, tokens, {}, [], {}, {}, nets[0].token)
    for net in nets:
        first = len(whole.coupled)
        whole.twins |= {first + one: first + other for one, other in net.twins.items()}
        whole.coupled += net.coupled
        whole.nodes |= net.nodes
        whole.loads_ff |= net.loads_ff
        for keyword, text in net.sections.items():
            whole.sections[keyword] = f"{whole.sections.get(keyword, '')}\n{text}"
    return whole


def mutual_couplings(nets: list[NetText]) -> dict[int, int]:
    """The capacitors between two of the nets, numbered as by `joined_text`, each with the other net's listing of it.

    One that the other net does not list has its own number.
    """
    if len(nets) == 1:
        return {}
    all_nodes = {node for net in nets for node in net.nodes}
    partners: dict[int, int] = {}
    unpaired: dict[tuple[str, str], list[int]] = {}
    first = 0
    for net in nets:
        for number, (node, far_node, _) in enumerate(net.coupled, first):
            if far_node in net.nodes or far_node not in all_nodes:
                continue
            if waiting := unpaired.get((far_node, node)):
                partner = waiting.pop(0)
                partners[number] = partner
                partners[partner] = number
            else:
                unpaired.setdefault((node, far_node), []).append(number)
                partners[number] = number
        first += len(net.coupled)
    return partners
