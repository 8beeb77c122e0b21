package source

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net"
	"strings"
	"testing"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

// A script has a mock's reply to each request, by its start. One that has none gets no answer.
type script map[string]string

var sound = script{
	"stats":            "STAT version 1.6.45\r\nSTAT time 1000\r\nSTAT curr_items 2\r\nEND\r\n",
	"lru_crawler meta": "OK\r\nkey=a exp=-1 size=70\nkey=b%20c exp=1060 size=70\nEND\r\n",
	"mg a ":            "VA 3 f7 t-1 O0\r\none\r\n",
	"mg YiBj b ":       "VA 3 f0 t90 O1\r\ntwo\r\n",
}

func (s script) with(request, reply string) script {
	changed := maps.Clone(s)
	changed[request] = reply
	return changed
}

func (s script) serve(t *testing.T) *Source {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go s.answer(conn)
		}
	}()
	cfg, err := config.Parse("max_item_size: 1KiB\nwarm_from: " + listener.Addr().String())
	testenv.Must(t, err)
	source, err := New(cfg)
	testenv.Must(t, err)
	source.patience = time.Second
	return source
}

func (s script) answer(conn net.Conn) {
	defer conn.Close()
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		for request, reply := range s {
			if text, hangsUp := strings.CutSuffix(reply, "EOF"); strings.HasPrefix(lines.Text(), request) {
				if _, _ = io.WriteString(conn, text); hangsUp {
					return
				}
			}
		}
	}
}

type shelf []string

func (*shelf) Lacks([]byte) bool { return true }

func (*shelf) Expect([][]byte) {}

func (s *shelf) Take(it *Item) error {
	*s = append(*s, fmt.Sprintf("%s=%s f%d t%d", it.Key, it.Value, it.Flags, (it.Life+5)/10*10))
	return nil
}

func TestSourceThatMisbehavesCostsAnErrorAndNeverGivesAWrongItem(t *testing.T) {
	const first, second, dump = "a=one f7 t0", "b c=two f0 t60", "lru_crawler meta"
	for name, c := range map[string]struct {
		script
		items, failure string
	}{
		"sound":            {sound, first + "," + second, ""},
		"gone meanwhile":   {sound.with("mg a ", "EN O0\r\n"), second, ""},
		"stale":            {sound.with("mg a ", "VA 3 f7 t-1 O0 X W\r\none\r\n"), second, ""},
		"being made":       {sound.with("mg a ", "VA 0 f0 t9 O0 Z\r\n\r\n"), second, ""},
		"too large":        {sound.with("mg a ", "VA 2000 f7 t-1 O0\r\n"+strings.Repeat("x", 2000)+"\r\n"), second, ""},
		"silent":           {script{}, "", "silent"},
		"not memcached":    {sound.with("stats", "HTTP/1.1 400 Bad Request\r\n"), "", "answer to stats makes no sense"},
		"endless line":     {sound.with("stats", strings.Repeat("x", 2*bufferSize)), "", "line without end"},
		"endless stats":    {sound.with("stats", strings.Repeat("STAT a b\r\n", 2*mostStats)), "", "makes no sense"},
		"wants a login":    {sound.with("stats", "CLIENT_ERROR unauthenticated\r\n"), "", "warm.login"},
		"refuses dumps":    {sound.with(dump, "ERROR metadump not allowed\r\n"), "", "metadump not allowed"},
		"always busy":      {sound.with(dump, "BUSY currently processing crawler request\r\n"), "", "BUSY"},
		"dump is cut":      {sound.with(dump, "key=a exp=-1\nkey=bEOF"), first, "closed the connection"},
		"bad key":          {sound.with(dump, "key=a exp=-1\nkey=%z exp=-1\n"), first, "makes no sense"},
		"long key":         {sound.with(dump, "key="+strings.Repeat("k", 300)+" exp=-1\n"), "", "makes no sense"},
		"skips a reply":    {sound.with("mg a ", ""), "", "answer to mg makes no sense"},
		"short value":      {sound.with("mg a ", "VA 3 f7 t-1 O0\r\no\r\n"), "", "makes no sense"},
		"cut value":        {sound.with("mg a ", "VA 3 f7 t-1 O0\r\noEOF"), "", "closed the connection"},
		"huge value":       {sound.with("mg a ", "VA 99999999999 f7 t-1 O0\r\n"), "", "makes no sense"},
		"negative size":    {sound.with("mg a ", "VA -1 f7 t-1 O0\r\n"), "", "makes no sense"},
		"no time":          {sound.with("mg a ", "VA 3 f7 O0\r\none\r\n"), "", "makes no sense"},
		"has no meta gets": {sound.with("mg a ", "ERROR\r\n"), "", `answers mg with "ERROR"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var got shelf
			err := c.serve(t).Copy(t.Context(), &got)
			if strings.Join(got, ",") != c.items || (err == nil) != (c.failure == "") || !strings.Contains(fmt.Sprint(err), c.failure) {
				t.Errorf("got %q and %v, want %q and %q", got, err, c.items, c.failure)
			}
		})
	}
}
