package nhc

import (
	"slices"
	"time"

	"nhcd/internal/command"
)

// A possible is what a key may hold.
type possible struct {
	value         string
	flags, expiry uint32
	earlier       []uint32 // expiries from before a touch, which a kill may bring back
	mayBeEarlier  bool
	cas           uint64
	deadline      time.Time // by the true clock; zero is never
	doomed        bool      // the delayed flush will remove it
	sure          bool      // nothing has happened that could lose it
}

func (p *possible) mayExpireAt(expiry uint32) bool {
	return expiry == p.expiry || p.mayBeEarlier && slices.Contains(p.earlier, expiry)
}

// A model knows what each key may hold: its latest acknowledged version, what a command that
// was never answered would have made of that, or nothing.
type model struct {
	keys    [][]possible
	version int

	// Of the delayed flush.
	flushAt       uint32 // by the cache's calendar; 0 if there is none
	flushDeadline time.Time
	flushRun      int
}

func (m *model) each(visit func(*possible)) {
	for _, versions := range m.keys {
		for i := range versions {
			visit(&versions[i])
		}
	}
}

func (m *model) remove(gone func(possible) bool) {
	for n := range m.keys {
		m.keys[n] = slices.DeleteFunc(m.keys[n], gone)
	}
}

// mayLose follows anything that is allowed to cost items.
func (m *model) mayLose() { m.each(func(p *possible) { p.sure, p.mayBeEarlier = false, true }) }

func (m *model) bytes() (total int) {
	m.each(func(p *possible) { total += len(p.value) + 64 })
	return total
}

// forgive puts every deadline off by time that the server cannot know of.
func (m *model) forgive(unknown time.Duration) {
	m.flushDeadline = m.flushDeadline.Add(unknown)
	m.each(func(p *possible) {
		if !p.deadline.IsZero() {
			p.deadline = p.deadline.Add(unknown)
		}
	})
}

// catchUp removes what has died by now, of one key.
func (l *life) catchUp(n int) {
	m := &l.model
	if m.flushAt != 0 && (l.clock.Unix() >= m.flushAt || time.Now().After(m.flushDeadline)) {
		m.remove(func(p possible) bool { return p.doomed })
		m.mayLose()
		m.flushAt = 0
	}
	m.keys[n] = slices.DeleteFunc(m.keys[n], func(p possible) bool { return !p.deadline.IsZero() && time.Now().After(p.deadline) })
}

func (l *life) flush(delay uint32) {
	m := &l.model
	l.catchUp(0)
	l.worker.Poll()
	at, deadline := l.clock.Unix()+delay, time.Now().Add(time.Duration(delay)*time.Second)
	l.client.Flush(at)
	m.mayLose()
	acknowledged := !l.disk.isDead()
	m.each(func(p *possible) { p.doomed = acknowledged })
	if m.flushAt, m.flushDeadline, m.flushRun = at, deadline, l.runs; !acknowledged {
		m.flushAt = 0
	}
}

// get reads a key, and fails the life if it should not have what it has.
func (l *life) get(n int) {
	l.catchUp(n)
	versions := l.model.keys[n]
	if !l.lookUp(keyOf(n), l.hash(keyOf(n))) {
		if len(versions) == 1 && versions[0].sure && l.mustHave(versions[0]) {
			l.t.Fatalf("key %d is lost, and nothing has happened that could lose it", n)
		}
		return
	}
	i := slices.IndexFunc(versions, func(p possible) bool {
		return p.value == string(l.value) && p.flags == l.meta.Flags && p.mayExpireAt(l.meta.Expiry) && (p.cas == 0 || p.cas == l.meta.CAS)
	})
	if i < 0 {
		l.t.Fatalf("key %d is stale: it has %.8q of %d bytes, expiry %d, and may hold %d other versions", n, l.value, len(l.value), l.meta.Expiry, len(versions))
	}
	if !l.disk.isDead() { // else no client has seen it
		l.model.keys[n] = versions[i : i+1]
	}
}

func (l *life) mustHave(p possible) bool {
	dying := p.expiry != 0 && p.expiry <= l.clock.Unix() || l.model.flushAt != 0
	return !dying && !l.stallReads && !l.catalog.IsLoading() && l.disk.isHealthy() && l.stat("evictions") == 0
}

// change does a random command to a key.
func (l *life) change(n int) {
	m := &l.model
	l.catchUp(n)
	m.version++
	cmd := command.Command{
		Kind: pick(l.random, command.Set, command.Set, command.Set, command.Set, command.Set, command.Add, command.Replace,
			command.Append, command.CompareAndSwap, command.Delete, command.Delete, command.Touch),
		Key: keyOf(n), Flags: l.random.Uint32() >> l.random.IntN(64), Value: valueOf(m.version, pick(l.random, 8, 100, 1000, 8000, 20_000)),
	}
	if l.random.IntN(2) == 0 {
		cmd.Options = command.NoValue
	}
	l.noValue = cmd.Has(command.NoValue)
	defer func(r *rig) { r.noValue = false }(l.rig)
	var deadline time.Time
	if ttl := pick[uint32](l.random, 0, 0, 0, 2, 30, 4000); ttl != 0 {
		cmd.Expiry, deadline = l.clock.Unix()+ttl, time.Now().Add(time.Duration(ttl)*time.Second)
	}
	before := m.keys[n]
	if len(before) > 0 {
		cmd.CAS = before[0].cas
	}
	status := l.apply(cmd)

	after, needsItem := before, status == command.Exists || status == command.NotStored && cmd.Kind == command.Add
	switch {
	case status == command.Done:
		after, needsItem = nil, cmd.Kind != command.Set && cmd.Kind != command.Add && cmd.Kind != command.Delete
		for _, p := range applied(&cmd, before, deadline) {
			p.doomed = m.flushAt > l.clock.Unix() && m.flushRun == l.runs
			if p.sure = m.flushAt == 0 && l.disk.isHealthy(); cmd.Kind != command.Touch {
				p.cas = l.stored.CAS
			}
			after = append(after, p)
		}
	case needsItem || cmd.Kind == command.Touch: // which is a read, and may miss
	case status == command.NotFound, status == command.NotStored && cmd.Kind == command.Replace,
		status == command.NoMemory && cmd.Kind == command.Set:
		after = nil // the client has been told that there is nothing
	}
	if needsItem && len(before) == 0 {
		l.t.Fatalf("key %d is stale: command %d found it, with status %d", n, cmd.Kind, status)
	}
	if m.keys[n] = after; l.disk.isDead() {
		m.keys[n] = slices.Concat(before, after)
	}
}

// applied returns what a command that has succeeded may have made of a key.
func applied(cmd *command.Command, before []possible, deadline time.Time) (after []possible) {
	switch cmd.Kind {
	case command.Delete:
	case command.Append:
		for _, p := range before {
			p.value += string(cmd.Value)
			after = append(after, p)
		}
	case command.Touch:
		for _, p := range before {
			p.earlier = slices.DeleteFunc(append(slices.Clone(p.earlier), p.expiry), func(old uint32) bool { return old == 0 || cmd.Expiry != 0 && old > cmd.Expiry })
			p.expiry, p.deadline, p.mayBeEarlier = cmd.Expiry, deadline, false
			after = append(after, p)
		}
	default:
		after = []possible{{value: string(cmd.Value), flags: cmd.Flags, expiry: cmd.Expiry, deadline: deadline}}
	}
	return after
}
