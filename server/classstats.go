package server

import (
	"fmt"
	"strings"

	"nhcd/internal/stats"
)

// memcached reports by slab class. Here every item is of one class, so these replies
// show the whole cache's figures under its number.

// itemStats appends the rows of stats items.
func (s *Server) itemStats(rows *stats.Rows) {
	all := s.classRows()
	if all.Value("curr_items") == "0" {
		return
	}
	prefix := fmt.Sprint("items:", stats.Class, ":")
	for _, row := range [][2]string{
		{"number", "curr_items"}, {"number_cold", "curr_items"}, {"age", "age"}, {"evicted_time", "evicted_time"},
		{"hits_to_cold", "get_hits"}, {"mem_requested", "bytes"}, {"evicted", "evictions"}, {"evicted_nonzero", "evicted_nonzero"},
		{"outofmemory", "store_no_memory"}, {"reclaimed", "reclaimed"},
		{"expired_unfetched", "expired_unfetched"}, {"evicted_unfetched", "evicted_unfetched"},
	} {
		rows.Add(prefix+row[0], all.Value(row[1]))
	}
	// There are no LRU lists for these to describe, and tools fail without them.
	for name := range strings.FieldsSeq(`number_hot number_warm age_hot age_warm tailrepairs evicted_active crawler_reclaimed
		crawler_items_checked lrutail_reflocked moves_to_cold moves_to_warm moves_within_lru direct_reclaims
		hits_to_hot hits_to_warm hits_to_temp`) {
		rows.Add(prefix+name, 0)
	}
}

// slabStats appends the rows of stats slabs.
func (s *Server) slabStats(rows *stats.Rows) {
	all := s.classRows()
	active := 0
	if all.Value("total_pages") != "0" || all.Value("curr_items") != "0" || all.Value("cmd_set") != "0" {
		active = 1
		prefix := fmt.Sprint(stats.Class, ":")
		for name := range strings.FieldsSeq(`chunk_size chunks_per_page total_pages total_chunks used_chunks free_chunks
			get_hits cmd_set delete_hits incr_hits decr_hits cas_hits cas_badval touch_hits`) {
			rows.Add(prefix+name, all.Value(name))
		}
		rows.Add(prefix+"free_chunks_end", 0)
	}
	rows.Add("active_slabs", active)
	rows.Add("total_malloced", all.Value("total_malloced"))
}

// classRows returns the rows that both groups choose from.
func (s *Server) classRows() stats.Rows {
	all := s.allStats()
	all.Since(*s.baseline.Load())
	s.cache.SlabStats(&all)
	return all
}
