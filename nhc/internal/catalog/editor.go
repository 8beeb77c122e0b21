package catalog

import (
	"errors"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/internal/watch"
	"nhcd/memtier"
	"nhcd/nhc/internal/count"
)

// ErrChanged means that a copy is not wanted after all.
var ErrChanged = errors.New("the item changed while it was being copied")

// An Editor is one goroutine's means of adding and removing copies.
type Editor struct {
	Counters  *count.Set
	Partition int // that it stores into
	catalog   *Catalog
	evicted   int // items
}

// NewEditor returns one with counters of its own. Editors that are numbered in turn share out the partitions.
func (c *Catalog) NewEditor(number int) Editor {
	return Editor{Counters: c.Counts.New(), Partition: number % len(c.Partitions), catalog: c}
}

// DRAM returns the handle of the editor's partition.
func (d *Editor) DRAM() *memtier.Tier { return d.catalog.Partitions[d.Partition] }

// AskForRoom wakes that partition's evictor.
func (d *Editor) AskForRoom() { d.catalog.Room.Low[d.Partition].Raise() }

// StoreInDRAM gives an entry a new copy in DRAM, if there is room for it now.
func (d *Editor) StoreInDRAM(
	shard *index.Shard, e *index.Entry, hash uint64, key []byte, meta item.Meta, value []byte, arrival tier.Arrival,
) bool {
	if !d.mayTake(item.Size(key, meta)) {
		return false
	}
	location, ok := d.DRAM().StoreAs(d.catalog.classOf(shard, e), hash, key, meta, value, arrival)
	if ok {
		d.catalog.putInDRAM(shard, e, hash, location)
	}
	return ok
}

// Draft makes the room for such a copy, if it can now. The hash must be on loan until that is entered or freed.
func (d *Editor) Draft(hash uint64, key []byte, meta item.Meta) (location uint64, ok bool) {
	if !d.mayTake(item.Size(key, meta)) {
		return 0, false
	}
	return d.DRAM().Draft(hash, key, meta)
}

// EnterDraft is StoreInDRAM for a draft whose value has been written.
func (c *Catalog) EnterDraft(shard *index.Shard, e *index.Entry, hash, location uint64, meta item.Meta, arrival tier.Arrival) {
	c.DRAM.AdmitDraft(c.classOf(shard, e), location, hash, meta, arrival)
	c.putInDRAM(shard, e, hash, location)
}

// mayTake leaves alone the room that a larger record has claimed, and asks for more in time.
func (d *Editor) mayTake(size int) bool {
	c := d.catalog
	free, claimed := d.DRAM().Room(), c.Room.Claimed()
	if !c.IsLast(0) && free < claimed+c.Room.Reserve/2 {
		d.AskForRoom()
	}
	return free >= claimed || int64(size) >= c.Room.claim.Load()
}

func (c *Catalog) putInDRAM(shard *index.Shard, e *index.Entry, hash, location uint64) {
	if shard.Put(e, 0, location); c.Lower != nil {
		c.Lower.Forget(hash)
	}
}

// Publish enters a record that has been appended to the log of tier t, if its item is unchanged.
// The snapshot then counts as taken from the new copy, which with move set replaces the old.
func (d *Editor) Publish(t int, p *Snapshot, location uint64, move bool) error {
	c := d.catalog
	log := c.LogAt(t, location)
	defer log.Commit(location)

	var e index.Entry
	shard := c.Index.Lock(p.Hash)
	defer shard.Unlock()
	if shard.Find(p.Hash, &e); !c.IsSameCopy(p, &e) || !move && !e.Has(t) && !c.HasSlot(shard) {
		log.Invalidate(location)
		return ErrChanged
	}
	rewritten, note := e.Rewritten(), c.noteFor(shard, &e, p.From.Tier, t)
	a, isAmended := e.Amendment()
	if !isAmended {
		log.Publish(location)
	}
	if move {
		shard.Replace(&e, p.From.Tier, t, location)
	} else {
		shard.Put(&e, t, location)
	}
	if shard.SetNote(&e, t, note); move && rewritten {
		d.holdAbove(&e, t)
	}
	if isAmended {
		c.publishAmended(shard, &e, t, p.Record.Amendment(), a)
		p.Record.Amend(a)
	}
	p.From = c.OriginOf(&e, t)
	return nil
}

// holdAbove gives a rewritten item that has just come down to tier t a second lap there, if
// flash is next. DRAM needs no such help, as its eviction counts an overwrite as a use.
func (d *Editor) holdAbove(e *index.Entry, t int) {
	if !d.catalog.IsFlash(t) && d.catalog.IsFlash(t+1) {
		e.MarkHot(t)
		d.Counters.Tiers[t+1].HeldRewritten.Add(1)
	}
}

// Lose removes an item's copy in tier t, and counts an eviction if it was the last. head is nil
// if the copy has not been read.
func (d *Editor) Lose(shard *index.Shard, e *index.Entry, t int, head item.Record, why count.Reason) {
	if e.Only(t) {
		if t > 0 {
			d.Counters.Drives[d.catalog.DriveOf(e, t).Ordinal].Evictions.Add(1)
		}
		if d.Counters.Evict(t, why, 1); head != nil {
			d.describeEviction(t, head, e.Fetched())
		}
	}
	if shard.Remove(e, t); e.Only(0) {
		d.catalog.DRAM.Own(e.Location(0))
	}
}

func (d *Editor) describeEviction(t int, head item.Record, fetched bool) {
	// The idle time is sampled, as reading the clock would cost an eviction a tenth of its time.
	const share = 16
	c := d.catalog
	d.Counters.Tiers[t].NoteEviction(head.Size(), head.Expiry(), fetched)
	if d.evicted++; d.evicted%share == 1 {
		if idle := head.Idle(c.Clock.Unix()); idle != c.EvictedIdle.Load() {
			c.EvictedIdle.Store(idle)
		}
	}
	if c.Events.Wants(watch.Evictions) {
		c.Events.Evicted(head, fetched, c.Clock.Unix())
	}
}

// Expire removes an item that has died without being asked for.
func (d *Editor) Expire(shard *index.Shard, e *index.Entry) {
	if d.Counters.Reclaimed.Add(1); !e.Fetched() {
		d.Counters.Unfetched.Add(1)
	}
	shard.Expire(e)
}
