package protocol

import (
	"slices"
	"strconv"
	"strings"

	"nhcd/internal/stats"
	"nhcd/internal/watch"
)

// An adminCommand is given the words after its name, and returns its reply, or "" if
// it has seen to that.
type adminCommand func(s *Session, args []string) string

var adminCommands = map[string]adminCommand{
	"verbosity":      (*Session).verbosity,
	"shutdown":       (*Session).shutdown,
	"cache_memlimit": (*Session).resize,
	"refresh_certs":  (*Session).refreshCertificates,
	"watch":          (*Session).watch,
	"lru_crawler":    (*Session).crawl,
	"slabs":          tuning(errFormat, "automove", "reassign"),
	"lru":            tuning(errUnknown, "tune", "mode", "temp_ttl"),
	"extstore": tuning(errUnknown, "free_memchunks", "item_size", "item_age", "low_ttl", "recache_rate",
		"compact_under", "drop_under", "max_sleep", "max_frag", "drop_unread"),
}

func (s *Session) administer(r *request) {
	args := strings.FieldsFunc(string(r.command.Value), func(c rune) bool { return c == ' ' })
	if r.action == actStats {
		s.state.Store(executing)
		s.stats(args)
		return
	}
	if r.format.quiet = r.format.quiet && args[0] != "watch"; r.format.quiet {
		args = args[:len(args)-1]
	}
	s.replies.answer(statusOK, adminCommands[args[0]](s, args[1:]))
}

// tuning returns a command that adjusts mechanisms which only memcached has. It is
// accepted, as scripts run it on every start.
func tuning(errNoNumber string, settings ...string) adminCommand {
	return func(_ *Session, args []string) string {
		if len(args) < 2 || !slices.Contains(settings, args[0]) {
			return errUnknown
		}
		last := args[len(args)-1]
		if _, err := strconv.ParseFloat(last, 64); err != nil && last != "flat" && last != "segmented" {
			return errNoNumber
		}
		return replyOK
	}
}

// number returns an argument, if it is there and is one.
func number(args []string, i int) (uint32, bool) {
	if i >= len(args) {
		return 0, false
	}
	return parseUint32([]byte(args[i]))
}

func (s *Session) verbosity(args []string) string {
	level, ok := number(args, 0)
	if !ok {
		return errFormat
	}
	s.hub.Host.SetVerbosity(int(level))
	return replyOK
}

func (s *Session) shutdown(args []string) string {
	switch {
	case !s.hub.Config.Allow.Shutdown:
		return "SERVER_ERROR: shutdown not enabled\r\n"
	case len(args) > 0 && !slices.Equal(args, []string{"graceful"}):
		return "CLIENT_ERROR invalid shutdown mode\r\n"
	}
	s.quit = true
	s.hub.Host.RequestStop()
	return ""
}

func (s *Session) resize(args []string) string {
	switch megabytes, ok := number(args, 0); {
	case !ok:
		return errUnknown
	case megabytes < 8:
		return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m\r\n"
	case megabytes > 1e9:
		return "MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes\r\n"
	case !s.hub.Cache.ResizeDRAM(int64(megabytes) << 20):
		return "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust\r\n"
	default:
		return replyOK
	}
}

func (s *Session) refreshCertificates([]string) string {
	quiet := s.replies.format.quiet
	s.answerFrom(func(f *feed) {
		reply := replyOK
		if err := s.hub.Host.RefreshCertificates(); err != nil {
			reply = "SERVER_ERROR " + strings.Join(strings.Fields(err.Error()), " ") + "\r\n"
		}
		if !quiet {
			f.write([]byte(reply))
		}
	})
	return ""
}

// watchTopics has no topic for the events that nhcd never has.
var watchTopics = map[string]watch.Topics{
	"fetchers": watch.Fetchers, "mutations": watch.Mutations, "deletions": watch.Deletions,
	"evictions": watch.Evictions, "connevents": watch.Connections,
	"rawcmds": 0, "sysevents": 0, "proxyreqs": 0, "proxyevents": 0, "proxyuser": 0,
}

func (s *Session) watch(args []string) string {
	if !s.hub.Config.Allow.Watch {
		return "CLIENT_ERROR watch commands not allowed\r\n"
	}
	var topics watch.Topics
	if len(args) == 0 {
		topics = watch.Fetchers
	}
	for _, name := range args {
		topic, ok := watchTopics[name]
		if topics |= topic; !ok {
			return errUnknown
		}
	}
	f := s.newFeed()
	if f.unsubscribe, s.watching = s.replies.events.Subscribe(topics, f.offer); !s.watching {
		return "WATCHER_TOO_MANY log watcher limit reached\r\n"
	}
	s.feed = f
	s.hub.budget.watchers.Add(1)
	return replyOK
}

func (s *Session) crawl(args []string) string {
	switch {
	case len(args) == 1 && (args[0] == "enable" || args[0] == "disable"):
		return replyOK
	case len(args) != 2:
		return errUnknown
	}
	ours, valid := namesOurClass(args[1])
	switch _, isNumber := number(args, 1); args[0] {
	case "metadump", "mgdump":
		if !s.hub.Config.Allow.Dump {
			return "ERROR " + map[string]string{"metadump": "metadump", "mgdump": "key dump"}[args[0]] + " not allowed\r\n"
		}
		if valid {
			return s.dump(args[0] == "metadump", ours)
		}
	case "crawl": // expired items are looked for all the time
		if valid {
			return replyOK
		}
	case "sleep", "tocrawl":
		if !isNumber {
			return errFormat
		}
		return replyOK
	default:
		return errUnknown
	}
	return "BADCLASS invalid class id\r\n"
}

// maxClass is the highest slab class of memcached.
const maxClass = 63

// namesOurClass reads all, hash, or a list of slab classes.
func namesOurClass(list string) (ours, valid bool) {
	if list == "all" || list == "hash" {
		return true, true
	}
	for word := range strings.SplitSeq(list, ",") {
		class, err := strconv.Atoi(word)
		if err != nil || class < 1 || class > maxClass {
			return false, false
		}
		ours = ours || class == stats.Class
	}
	return ours, true
}
