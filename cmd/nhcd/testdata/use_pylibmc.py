"""Uses a server through pylibmc. Arguments: host:port, and text or binary."""

import sys

import pylibmc


def main(address: str, protocol: str) -> None:
    client = pylibmc.Client([address], binary=protocol == "binary", behaviors={"cas": True, "tcp_nodelay": True})
    assert client.add("n", 1) and not client.add("n", 2)
    assert client.set("object", {"a": [1, 2]}, time=1000)
    _, stale = client.gets("n")

    # Enough to push the first items down to flash.
    values = {f"key{i}": (b"%10d" % i) * 1000 for i in range(2000)}
    assert client.set_multi(values) == []
    assert client.get_multi([*values, "absent"]) == values

    assert client.incr("n", 41) == 42 and client.decr("n", 2) == 40
    assert not client.cas("n", 0, stale) and client.cas("n", 7, client.gets("n")[1])
    assert client.get("object") == {"a": [1, 2]} and client.touch("object", 0)
    assert client.append("key0", b"!") and client.get("key0") == values["key0"] + b"!"
    assert client.replace("n", 1) and client.delete("n") and client.get("n") is None
    assert int(client.get_stats()[0][1]["curr_items"]) == 2001
    assert client.flush_all() and client.get("key1") is None


main(*sys.argv[1:])
