package server

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

func TestRepliesMatchTheModelUnderEveryPolicyAndSplit(t *testing.T) {
	t.Parallel()
	onEachEngineAndPolicy(t, func(t *testing.T, engine, policy string) {
		splits := cases("0.5", "0", "1")
		one := (slices.Index(engines, engine) + int(testenv.Seed(t)/3%3)) % len(splits) // the seed's remainder has picked the policy
		for _, loadAdmit := range testenv.Sized(splits[one:one+1], splits) {
			t.Run(loadAdmit, func(t *testing.T) {
				t.Parallel()
				tiers := strings.ReplaceAll(smallTiers, "{kind", "{write_policy: "+policy+", kind")
				s := start(t, engine, "nhc: {scheduler: fixed, load_admit: "+loadAdmit+"}"+tiers)
				now := func() int64 { return int64(s.clock.Unix()) }
				nhcd := connect(t, s)
				compare(t, nhcd, &model{items: map[string]modelItem{}, now: now}, newStream(t, now), func(batch int) {
					if batch%10 == 0 {
						s.clock.Skip(2 * timeStep * time.Second)
					}
				})
				if nhcd.expectReadsFrom("flash"); loadAdmit == "0.5" {
					nhcd.expectReadsFrom("dram", "pmem")
				}
			})
		}
	})
}

// A model is a memcached that never evicts, and takes well-formed requests only.
type model struct {
	items   map[string]modelItem
	now     func() int64
	lastCAS int
}

type modelItem struct {
	value, flags string
	expiry       int64
	cas          int
}

func (m *model) exchange(requests string) string {
	var replies strings.Builder
	for requests != "" {
		var line, reply string
		line, requests, _ = strings.Cut(requests, "\r\n")
		switch words := strings.Fields(line); words[0] {
		case "get", "gets", "gat", "gats":
			reply = m.retrieve(words[0], words[1:])
		case "flush_all":
			clear(m.items)
			reply = "OK"
		case "incr", "decr", "delete", "touch":
			reply = m.change(words)
		default:
			var value string
			value, requests, _ = strings.Cut(requests, "\r\n")
			reply = m.store(words, value)
		}
		if !strings.HasSuffix(line, " noreply") {
			replies.WriteString(reply + "\r\n")
		}
	}
	return replies.String()
}

func (m *model) find(key string) (modelItem, bool) {
	it, ok := m.items[key]
	return it, ok && (it.expiry == 0 || it.expiry > m.now())
}

func (m *model) expiryOf(exptime string) int64 {
	n, _ := strconv.ParseInt(exptime, 10, 64)
	if n > 0 && n <= 30*24*60*60 {
		return m.now() + n
	}
	return n
}

func (m *model) put(key string, it modelItem) {
	m.lastCAS++
	it.cas = m.lastCAS
	m.items[key] = it
}

func (m *model) retrieve(verb string, keys []string) (reply string) {
	exptime := ""
	if verb[1] == 'a' {
		exptime, keys = keys[0], keys[1:]
	}
	for _, key := range keys {
		it, ok := m.find(key)
		if !ok {
			continue
		}
		if reply += fmt.Sprint("VALUE ", key, " ", it.flags, " ", len(it.value)); len(verb) == 4 {
			reply += fmt.Sprint(" ", it.cas)
		}
		if reply += "\r\n" + it.value + "\r\n"; exptime != "" {
			m.change([]string{"touch", key, exptime})
		}
	}
	return reply + "END"
}

func (m *model) store(words []string, value string) string {
	verb, key := words[0], words[1]
	old, exists := m.find(key)
	it := modelItem{value: value, flags: words[2], expiry: m.expiryOf(words[3])}
	switch {
	case verb == "cas" && !exists:
		return "NOT_FOUND"
	case verb == "cas" && words[5] != strconv.Itoa(old.cas):
		return "EXISTS"
	case verb != "set" && exists == (verb == "add"):
		return "NOT_STORED"
	case verb == "append":
		it, it.value = old, old.value+value
	case verb == "prepend":
		it, it.value = old, value+old.value
	}
	m.put(key, it)
	return "STORED"
}

func (m *model) change(words []string) string {
	verb, key := words[0], words[1]
	it, exists := m.find(key)
	switch {
	case !exists:
		return "NOT_FOUND"
	case verb == "delete":
		delete(m.items, key)
		return "DELETED"
	case verb == "touch":
		it.expiry = m.expiryOf(words[2])
		m.items[key] = it
		return "TOUCHED"
	}
	digits, _, _ := strings.Cut(it.value, " ")
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return "CLIENT_ERROR cannot increment or decrement non-numeric value"
	}
	if delta, _ := strconv.ParseUint(words[2], 10, 64); verb == "incr" {
		n += delta
	} else {
		n -= min(n, delta)
	}
	it.value = fmt.Sprintf("%-*d", len(it.value), n)
	m.put(key, it)
	return fmt.Sprint(n)
}
