package watch

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
)

// maxPrefixes bounds the memory that clients can take by inventing prefixes. Later
// ones are not counted.
const maxPrefixes = 4096

type prefixCounts struct {
	on        bool
	delimiter byte
	counts    map[string]*prefixCount
}

type prefixCount struct{ gets, hits, sets, deletes uint64 }

// CountPrefixes starts or stops counting commands by what precedes a delimiter in
// their keys.
func (f *Feed) CountPrefixes(on bool, delimiter byte) {
	f.change(func() { f.prefixes.on, f.prefixes.delimiter = on, delimiter })
}

// ForgetPrefixes drops the counts.
func (f *Feed) ForgetPrefixes() { f.change(func() { f.prefixes.counts = nil }) }

// Prefixes returns the reply to stats detail dump.
func (f *Feed) Prefixes() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var text []byte
	for _, prefix := range slices.Sorted(maps.Keys(f.prefixes.counts)) {
		c := f.prefixes.counts[prefix]
		text = fmt.Appendf(text, "PREFIX %s get %d hit %d set %d del %d\r\n", prefix, c.gets, c.hits, c.sets, c.deletes)
	}
	return string(text) + "END\r\n"
}

func (f *Feed) countPrefix(key []byte, count func(*prefixCount)) {
	if !f.Wants(Prefixes) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	p := &f.prefixes
	prefix, _, found := bytes.Cut(key, []byte{p.delimiter})
	if !found || bytes.ContainsAny(prefix, " \r\n") {
		return
	}
	c := p.counts[string(prefix)]
	if c == nil {
		if p.counts == nil {
			p.counts = make(map[string]*prefixCount)
		} else if len(p.counts) == maxPrefixes {
			return
		}
		c = new(prefixCount)
		p.counts[string(prefix)] = c
	}
	count(c)
}
