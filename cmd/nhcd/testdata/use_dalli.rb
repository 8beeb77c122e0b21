# Uses a server through Dalli. Argument: host:port.
require 'dalli'

def check(what)
  abort("failed: #{what}") unless yield
end

client = Dalli::Client.new(ARGV[0], compress: false, socket_timeout: 60)
check('add') { client.add('object', { a: [1, 2] }) && !client.add('object', 2) }
check('incr with a default') { client.incr('n', 1, 1000, 40) == 40 }
_, stale = client.get_cas('object')

# Enough to push the first items down to flash.
values = (0...2000).to_h { |i| ["key #{i}", format('%10d', i) * 1000] }
client.multi { values.each { |key, value| client.set(key, value) } }
check('get_multi') { client.get_multi(*values.keys, 'absent') == values }

check('incr') { client.incr('n', 2) == 42 }
check('cas') { client.cas('object') { |old| old.merge(b: 3) } && client.get('object') == { a: [1, 2], b: 3 } }
check('a stale cas') { !client.replace_cas('object', 0, stale) }
check('touch and gat') { client.touch('key 0', 100) && client.gat('key 1', 100) == values['key 1'] }
check('delete') { client.delete('n') && client.get('n').nil? }
check('stats and version') { client.stats.values[0]['curr_items'] == '2001' && client.version.values == ['1.6.45'] }
check('flush') { client.flush && client.get('key 2').nil? }
