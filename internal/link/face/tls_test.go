package face

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"edged/ndn"
	"edged/test/certs"
)

func showing(pair certs.Pair, limits Limits) Options {
	g := NewGroup(limits)
	g.SetCredentials(NewCredentials(new(must(tls.LoadX509KeyPair(pair.Certificate, pair.Key))), nil))
	return Options{Group: g}
}

func trusting(authority *certs.Authority) Options {
	g, roots := NewGroup(Limits{}), x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(authority.Path)))
	g.SetCredentials(NewCredentials(nil, roots))
	return Options{Group: g}
}

func TestSecureWebSocketCarriesPacketsAndIsNotLocal(t *testing.T) {
	authority, echo, r := certs.New(t), newEcho(), newRecorder()
	l := listen(t, "wss://127.0.0.1:0", showing(authority.Issue("127.0.0.1"), Limits{}), echo)
	f := dial(t, l.URI(), trusting(authority), r)
	for _, size := range []int{9, 8000, 8000, 8000} { // together more than a handshake may be
		checkEcho(t, f, r, ndn.Frame{Packet: packet(size, 1)})
	}
	if peer := next(t, echo.up); peer.Local() || f.Local() || !strings.HasPrefix(peer.RemoteURI(), "wssclient://127.0.0.1:") {
		t.Errorf("local %v and %v, from %s", peer.Local(), f.Local(), peer.RemoteURI())
	}
}

func TestUnverifiedPeersAreRefusedWithARemedy(t *testing.T) {
	authority := certs.New(t)
	secure := func(pair certs.Pair) string {
		return listen(t, "wss://127.0.0.1:0", showing(pair, Limits{}), newEcho()).URI()
	}
	plain, good := listen(t, "ws://127.0.0.1:0", Options{}, newEcho()).URI(), secure(authority.Issue("127.0.0.1"))
	for uri, want := range map[string]string{
		secure(certs.New(t).Issue("127.0.0.1")):                               "private authority",
		secure(authority.Issue("edge.example.net")):                           "host name",
		secure(authority.IssueUntil("127.0.0.1", time.Now().Add(-time.Hour))): "renewed",
		strings.Replace(plain, "ws:", "wss:", 1):                              "use ws://",
		strings.Replace(good, "wss:", "ws:", 1):                               "use wss://",
	} {
		if _, err := Dial(t.Context(), uri, trusting(authority), newRecorder()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Dial(t.Context(), good, Options{}, newRecorder()); !strings.Contains(fmt.Sprint(err), "private authority") {
		t.Errorf("with the system's authorities: %v", err)
	}
	if _, err := Listen("wss://127.0.0.1:0", trusting(authority), newEcho()); !strings.Contains(fmt.Sprint(err), "no certificate") {
		t.Errorf("with no certificate: %v", err)
	}
}

func TestTLSHandshakesAreBoundedInTimeAndRate(t *testing.T) {
	authority := certs.New(t)
	o := showing(authority.Issue("127.0.0.1"), Limits{StallTimeout: 60 * time.Millisecond})
	if _, err := io.ReadAll(rawDial(t, listen(t, "wss://127.0.0.1:0", o, newEcho()))); err != nil {
		t.Errorf("a silent client: %v", err)
	}
	// It is counted after it is closed.
	eventually(t, "the silent client is counted", func() bool { return o.Group.Stats().Refused == 1 })

	o = showing(authority.Issue("127.0.0.1"), Limits{})
	o.Group.credentials.Load().handshakes = rate.NewLimiter(rate.Every(time.Hour), 1)
	l := listen(t, "wss://127.0.0.1:0", o, newEcho())
	dial(t, l.URI(), trusting(authority), newRecorder())
	if _, err := Dial(t.Context(), l.URI(), trusting(authority), newRecorder()); err == nil {
		t.Error("a handshake got past the limit")
	}
}
