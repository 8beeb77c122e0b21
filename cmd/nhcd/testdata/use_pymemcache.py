"""Uses the server at the address in argv[1] as a pymemcache program would."""

import sys

from pymemcache import serde
from pymemcache.client.base import Client

client = Client(sys.argv[1], serde=serde.pickle_serde, timeout=60)
assert client.version() == b"1.6.45"

client.set("object", {"a": [1, 2]}, expire=1000)
client.set("n", 10)
values = {f"key{n}": f"{n:010}" * 200 for n in range(10_000)}
assert client.set_many(values) == []
assert client.get_many(list(values)) == values
assert client.stats()[b"tier_flash_reads"] > 0

value, cas = client.gets("object")
assert value == {"a": [1, 2]}
assert client.cas("object", "new", cas) is True
assert client.cas("object", "newer", cas) is False
assert client.incr("n", 5) == 15
assert client.decr("n", 99) == 0
assert client.add("n", 1, noreply=False) is False
client.append("key0", "!")
assert client.get("key0") == values["key0"] + "!"
client.touch("key1", -1)
client.delete("key2")
assert client.get_many(["key1", "key2"]) == {}
client.flush_all()
assert client.get("key3") is None
client.quit()
