package platform

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// A signal has no answer, and systemd takes a notified reload for a success
// whatever it says. So `edged reload` asks on a socket: to connect is to ask,
// and the answer is reloadDone or else the error.
const (
	reloadDone     = "reloaded\n"
	maxReloadError = 16 << 10
	// reloadPatience is under systemd's own limit of 90 s.
	reloadPatience = time.Minute

	runtimeVariable = "RUNTIME_DIRECTORY"
	// shippedRuntime is that of the shipped unit, for a command typed by hand.
	shippedRuntime = "/run/nfd"
)

func reloadSocket() string {
	first, _, _ := strings.Cut(os.Getenv(runtimeVariable), ":")
	return filepath.Join(cmp.Or(first, shippedRuntime), "reload.sock")
}

// Serve does what Run does until ctx ends, and calls reload for each signal on hangups
// and each AskReload, one at a time. It calls ready once both can be taken.
func (s *Service) Serve(ctx context.Context, hangups <-chan os.Signal, reload func() error, ready func()) {
	var reloading sync.Mutex
	reloadAlone := func() error {
		reloading.Lock()
		defer reloading.Unlock()
		return reload()
	}
	// These are not announced to systemd, which has the asker's exit status to go by.
	stopReloads, err := serveReloads(reloadAlone)
	if err != nil {
		s.Logger.Warn("only SIGHUP can reload, as the socket for it cannot be opened", "error", err)
	}
	defer stopReloads()
	var reporting sync.WaitGroup
	defer reporting.Wait()
	reporting.Go(func() { s.Run(ctx) })
	ready()
	for {
		s.Ready()
		select {
		case <-ctx.Done():
			s.Stopping()
			return
		case <-hangups:
			s.Reloading()
			_ = reloadAlone() // the log and health have the error
		}
	}
}

// serveReloads does nothing in a process that has no runtime directory from systemd.
func serveReloads(reload func() error) (stop func(), err error) {
	if os.Getenv(runtimeVariable) == "" {
		return func() {}, nil
	}
	path := reloadSocket()
	_ = os.Remove(path) // what a kill left; Listen reports anything else
	listener, err := net.Listen("unix", path)
	if err != nil {
		return func() {}, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		listener.Close()
		return func() {}, err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			asker, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(time.Second) // out of descriptors
				continue
			}
			answer := reloadDone
			if err := reload(); err != nil {
				answer = err.Error()
			}
			// It fits the socket's buffer, so an asker that does not read holds nothing up.
			_, _ = io.WriteString(asker, answer[:min(len(answer), maxReloadError)])
			asker.Close()
		}
	}()
	return func() {
		listener.Close()
		<-done
	}, nil
}

// AskReload has the running router reload, and returns the outcome.
func AskReload(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, reloadPatience)
	defer cancel()
	router, err := new(net.Dialer).DialContext(ctx, "unix", reloadSocket())
	if err != nil {
		return fmt.Errorf("cannot ask for a reload: %w; run this as root while edged.service runs, or send edged SIGHUP", err)
	}
	context.AfterFunc(ctx, func() { router.Close() })
	answer, err := io.ReadAll(io.LimitReader(router, maxReloadError))
	switch {
	case string(answer) == reloadDone:
		return nil
	case err != nil || len(answer) == 0:
		return errors.New("edged did not say whether it reloaded; read journalctl -u edged")
	}
	return fmt.Errorf("the reload failed: %s", answer)
}
