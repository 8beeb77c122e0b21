package index

import "nhcd/internal/item"

// An item whose expiry or marks have changed since its lower copies were written has one more
// slot, which overrides them all. It passes for a slot of the first tier, but the top bit of its
// location is set, and the rest is
//
//	| marks, 2 bits | expiry, 32 bits |
//
// It goes with the last lower copy.

// AmendmentBits is the least locationBits that an index needs for them.
const AmendmentBits = 1 + 2 + 32

func (ix *Index) isAmendment(c content) bool {
	return c.state&tierMask == 0 && c.word&ix.amendmentBit != 0
}

// Amendment returns the entry's, if it has one.
func (e *Entry) Amendment() (a item.Amendment, ok bool) {
	if e.amendment.bucket == nil {
		return a, false
	}
	word := e.amendment.word()
	return item.Amendment{Expiry: uint32(word), Marks: item.Marks(word>>32) & item.AmendedMarks}, true
}

// Amend gives an entry that has a lower copy an amendment, in place of any other.
func (s *Shard) Amend(e *Entry, a item.Amendment) {
	c := s.contentFor(e, 0, s.index.amendmentBit|uint64(a.Marks)<<32|uint64(a.Expiry))
	if e.amendment.bucket != nil {
		e.amendment.store(c)
		return
	}
	s.makeVacancy(e.fingerprint).store(c)
	s.Find(e.fingerprint, e) // making room may have moved the copies
	s.counts.slots++
}

// DropAmendment is for an entry whose lower copies need none.
func (s *Shard) DropAmendment(e *Entry) {
	if e.amendment.bucket != nil {
		e.amendment.store(content{})
		e.amendment = slot{}
		s.counts.slots--
	}
}
