package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

// optionTable lists the options of -o that have a meaning here.
var optionTable = []flag{
	{long: "idle_timeout", argument: "seconds", key: "idle_timeout", help: "close connections that have been idle this long"},
	{long: "ext_path", argument: "file:size", help: "add a drive to the flash tier, such as /mnt/cache:100g"},
	{long: "no_maxconns_fast", help: "have clients beyond -c wait, and not be refused; no_modern implies it"},
	{long: "track_sizes", help: "answer stats sizes"},
	{long: "ssl_chain_cert", argument: "file", key: "tls.cert", help: "the server's certificate chain, in PEM"},
	{long: "ssl_key", argument: "file", key: "tls.key", help: "its private key, if that is not in the same file"},
	{long: "ssl_keyformat", argument: "format", help: "PEM or DER; either is recognised without this"},
	{long: "ssl_ca_cert", argument: "file", key: "tls.ca", help: "the authorities that sign clients' certificates"},
	{long: "ssl_verify_mode", argument: "mode", key: "tls.verify", help: "clients' certificates: 0 none, 1 checked if shown, 2 or 3 required"},
	{long: "ssl_min_version", argument: "version", key: "tls.min_version", help: "0 to 3, or tlsv1.0 to tlsv1.3 (default tlsv1.2)"},
	{long: "ssl_ciphers", argument: "list", key: "tls.ciphers", help: "cipher suites for TLS 1.2 and below, in OpenSSL's notation"},
	{long: "ssl_session_cache", key: "tls.session_cache", value: "true", help: "let clients resume sessions"},
}

// tuningOptions adjust mechanisms that only memcached has.
var tuningOptions = strings.Fields(`
	hashpower no_hashexpand hash_algorithm tail_repair_time modern
	slab_reassign no_slab_reassign slab_automove no_slab_automove slab_automove_ratio slab_automove_window
	slab_automove_freeratio slab_sizes slab_chunk_max no_chunked_items inline_ascii_resp no_inline_ascii_resp
	lru_crawler no_lru_crawler lru_crawler_sleep lru_crawler_tocrawl lru_maintainer no_lru_maintainer
	hot_lru_pct warm_lru_pct hot_max_factor warm_max_factor temporary_ttl watcher_logbuf_size worker_logbuf_size
	resp_obj_mem_limit read_buf_mem_limit no_drop_privileges relaxed_privileges ssl_wbuf_size ssl_kernel_tls
	ext_page_size ext_wbuf_size ext_threads ext_io_depth ext_item_size ext_item_age ext_low_ttl ext_recache_rate
	ext_compact_under ext_drop_under ext_max_sleep ext_max_frag ext_drop_unread`)

// refusedOptions promise what nhcd cannot keep.
var refusedOptions = map[string]string{
	"drop_privileges": "nhcd has no system call filter of its own; remove it, and have the service manager apply one",
	"sock_cookie_id":  "nhcd cannot mark sockets for a firewall; remove it",
	"proxy_config":    "nhcd is not a proxy; keep memcached for that",
}

// numberedWords are the values that memcached also takes as numbers.
var numberedWords = map[string][]string{
	"ssl_verify_mode": {string(VerifyNone), string(VerifyRequest), string(VerifyRequire), string(VerifyRequire)},
	"ssl_min_version": {string(TLS10), string(TLS11), string(TLS12), string(TLS13)},
}

// applyOption takes one name[=value] of -o.
func (o *overlay) applyOption(option string) error {
	name, value, _ := strings.Cut(option, "=")
	i := slices.IndexFunc(optionTable, func(known flag) bool { return known.long == name })
	if words := numberedWords[name]; words != nil {
		if n, err := strconv.Atoi(value); err == nil && n >= 0 && n < len(words) {
			value = words[n]
		}
	}
	if i >= 0 && optionTable[i].argument == "" && strings.Contains(option, "=") {
		o.cfg.warn("-o %s takes no value, so it is on in spite of %q", name, value)
	}
	switch tlsIsOff := !o.has("enable-ssl") && o.cfg.TLS.Cert == ""; {
	case innerFlag.MatchString(value) && protectingFlag.MatchString(value) && (i < 0 || optionTable[i].key == "") && name != "ext_path":
		return fmt.Errorf("-o %s: its value %q has a flag in it, which would be lost; pass that as a word of its own", name, value)
	case name == "maxconns_fast" || name == "no_maxconns_fast" || name == "no_modern":
		o.cfg.QueueConnections = name != "maxconns_fast"
	case slices.Contains(tuningOptions, name):
		o.cfg.Ignored = append(o.cfg.Ignored, "-o "+name)
	case refusedOptions[name] != "":
		return fmt.Errorf("-o %s: %s", name, refusedOptions[name])
	case i < 0:
		return fmt.Errorf("-o: unknown option %q; %s-h lists the options", name, suggest(name, optionTable, ""))
	case optionTable[i].argument != "" && value == "":
		return fmt.Errorf("-o %s: the value is missing; write %s=%s", name, name, strings.ToUpper(optionTable[i].argument))
	case tlsIsOff && slices.Contains([]string{"ssl_keyformat", "ssl_min_version", "ssl_ciphers", "ssl_session_cache"}, name),
		tlsIsOff && option == "ssl_verify_mode=0":
		o.cfg.warn("-o %s has no effect: TLS is off", name)
	case tlsIsOff && strings.HasPrefix(name, "ssl_"):
		return fmt.Errorf("-o %s: TLS is off; add -Z, or remove the option", name)
	case name == "ssl_keyformat" && (strings.EqualFold(value, "engine") || value == "3"):
		return fmt.Errorf("-o %s: nhcd has no engines; give the key as a PEM or DER file", name)
	case name == "ssl_keyformat" && !slices.Contains([]string{"pem", "der", "1", "2"}, fold(value)):
		o.cfg.warn("-o %s has no effect: %q is neither PEM nor DER, and the key's file shows which it is", name, value)
	case name == "idle_timeout" && negativeNumber.MatchString(value):
		o.cfg.warn("-o %s is below 0, and is ignored", name)
	case name == "idle_timeout" && fraction.MatchString(value):
		o.set(optionTable[i], "-o "+name, value+"s")
	case name == "ext_path":
		return o.addFlashTier(value)
	case name == "track_sizes":
		o.cfg.TrackSizes = true
	default:
		o.set(optionTable[i], "-o "+name, value)
	}
	return nil
}

// addFlashTier takes FILE:SIZE, which the name of one of extstore's buckets may follow.
func (o *overlay) addFlashTier(spec string) error {
	path, rest, _ := strings.Cut(spec, ":")
	sizeText, bucket, _ := strings.Cut(rest, ":")
	if !slices.Contains([]string{"", "default", "compact", "chunked", "lowttl", "coldcompact", "old"}, bucket) {
		o.cfg.warn("-o ext_path: %q after the size names none of memcached's buckets, and is ignored", bucket)
	}
	size, err := parseBinarySize(sizeText)
	switch cfg, last := o.cfg, &o.cfg.Tiers[len(o.cfg.Tiers)-1]; {
	case err != nil || path == "" || size < minTierSize:
		return fmt.Errorf("-o ext_path: %q will not do; give a file and a size of 1m or more, such as /mnt/cache:100g", spec)
	case last.Shrinkable && (len(last.Drives) == tier.MaxDrives || last.Size+min(size, maxTierSize) > maxPoolSize):
		cfg.warn("-o ext_path: %s is not used, as a tier may have only %d drives and %s", path, tier.MaxDrives, formatSize(maxPoolSize))
		return nil
	case !last.Shrinkable && len(cfg.Tiers) == tier.Max:
		cfg.warn("-o ext_path: %s is not used, as there may be only %d tiers below dram", path, tier.Max-1)
		return nil
	case tierfile.HasNoRoom(path):
		cfg.warn("-o ext_path: %s is not used, as its disk is full; free some space", path)
		return nil
	default:
		cfg.addExtPath(Drive{Path: path, Size: min(size, maxTierSize)})
		return nil
	}
}
