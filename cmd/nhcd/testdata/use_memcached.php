<?php
// Uses a server through php-memcached. Arguments: host:port, and text or binary.
declare(strict_types=1);

function check(bool $holds, string $what): void
{
    if (!$holds) {
        throw new RuntimeException($what);
    }
}

[, $address, $protocol] = $argv;
[$host, $port] = explode(':', $address);
$client = new Memcached();
$client->setOptions([
    Memcached::OPT_BINARY_PROTOCOL => $protocol === 'binary',
    Memcached::OPT_COMPRESSION => false,
    Memcached::OPT_TCP_NODELAY => true,
]);
$client->addServer($host, (int) $port);

ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', $address);
ini_set('session.use_cookies', '0');
ini_set('memcached.sess_binary_protocol', $protocol === 'binary' ? '1' : '0');
session_id('visitor');
check(session_start(), 'a session starts');
$_SESSION['cart'] = ['apple' => 3];
check(session_write_close(), 'a session is written');

check($client->add('n', 1) && !$client->add('n', 2), 'add');
$stale = $client->get('n', null, Memcached::GET_EXTENDED)['cas'];

// Enough to push the first items down to flash.
$values = [];
for ($i = 0; $i < 2000; $i++) {
    $values["key$i"] = str_repeat(sprintf('%10d', $i), 1000);
}
check($client->setMulti($values, 1000), 'setMulti');
check($client->getMulti([...array_keys($values), 'absent']) == $values, 'getMulti');

check($client->increment('n', 41) === 42, 'increment');
check(!$client->cas($stale, 'n', 0) && $client->getResultCode() === Memcached::RES_DATA_EXISTS, 'a stale cas');
check($client->touch('n', 100) && $client->delete('n') && !$client->replace('n', 1), 'touch, delete and replace');
check($client->getVersion()[$address] === '1.6.45', 'version');
check($client->getStats()[$address]['curr_items'] === 2001, 'stats');

$_SESSION = [];
check(session_start() && $_SESSION['cart'] === ['apple' => 3], 'a session is read back');
check(session_destroy() && session_start() && $_SESSION === [], 'a session is destroyed');
