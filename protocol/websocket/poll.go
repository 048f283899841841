package websocket

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/broker"
)

const (
	// pollWait is below the time after which proxies give up a silent request.
	pollWait = 20 * time.Second
	// pollGather lets messages that follow each other share an answer.
	pollGather = 2 * time.Millisecond
	// maxPollBytes bounds that answer.
	maxPollBytes = 1 << 20
)

const sends, receives = 0, 1

// polls finds the polling connections by their secret.
type polls struct {
	limit int64

	mu   sync.Mutex
	open map[string]*poll
}

// poll is a connection made of requests: a pipe, whose far end they write and read.
type poll struct {
	net.Conn
	far   net.Conn
	lines *bufio.Reader
	// abandoned closes it if no receive comes.
	abandoned *time.Timer
	forget    func()
	// requests counts the sends and the receives.
	requests [2]atomic.Int64
}

func (p *poll) Close() error {
	p.forget()
	return p.Conn.Close()
}

func (p *poll) next() (io.Reader, error) {
	_, err := p.lines.Peek(1)
	return &lineReader{lines: p.lines}, err
}

// lineReader reads one line, without its end.
type lineReader struct {
	lines *bufio.Reader
	ended bool
}

func (r *lineReader) Read(dst []byte) (int, error) {
	if r.ended {
		return 0, io.EOF
	} else if _, err := r.lines.Peek(1); err != nil {
		return 0, fmt.Errorf("a line has no end: %w", err) // wrapped, since a bare EOF would end the message
	}
	held, _ := r.lines.Peek(min(r.lines.Buffered(), len(dst))) // they are there
	var text []byte
	text, _, r.ended = bytes.Cut(held, []byte("\n"))
	n := copy(dst, text)
	_, err := r.lines.Discard(min(len(text)+1, len(held)))
	return n, err
}

// OpenPoll starts a polling connection, and answers with its secret.
func (s *Server) OpenPoll(w http.ResponseWriter, r *http.Request, visitor Visitor) {
	secret := rand.Text()
	p := &poll{forget: func() { s.polls.remove(secret) }}
	p.Conn, p.far = net.Pipe()
	p.lines = bufio.NewReader(p.Conn)
	p.abandoned = time.AfterFunc(s.config.NetworkTimeout, func() { _ = p.Close() })
	if !s.polls.add(secret, p) {
		p.abandoned.Stop()
		http.Error(w, "there are too many polling connections (limits.connections)", http.StatusServiceUnavailable)
		return
	}
	s.open(p, r, broker.OverWebPolls, visitor)
	_, _ = io.WriteString(w, secret) // else it is abandoned
}

func (ps *polls) add(secret string, p *poll) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if int64(len(ps.open)) >= ps.limit {
		return false
	}
	ps.open[secret] = p
	return true
}

func (ps *polls) remove(secret string) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.open[secret]; p != nil {
		p.abandoned.Stop()
		delete(ps.open, secret)
	}
}

// find reads the first line of a body, which stays out of the logs of proxies:
// the secret, and the request's number. Browsers repeat a request whose answer
// they have missed, which must not double or skip bytes. It returns nil if it has answered.
func (ps *polls) find(w http.ResponseWriter, body *bufio.Reader, kind int) *poll {
	line, _ := body.ReadSlice('\n') // what is cut short is unknown
	secret, number, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	ps.mu.Lock()
	p := ps.open[secret]
	ps.mu.Unlock()
	if p != nil && number == strconv.FormatInt(p.requests[kind].Add(1), 10) {
		return p
	} else if p != nil {
		_ = p.Close()
	}
	answerGone(w)
	return nil
}

func answerGone(w http.ResponseWriter) { http.Error(w, "the connection is closed", http.StatusGone) }

// SendPoll takes the client's lines.
func (s *Server) SendPoll(w http.ResponseWriter, r *http.Request) {
	body := bufio.NewReader(r.Body)
	if p := s.polls.find(w, body, sends); p == nil {
		return
	} else if _, err := body.WriteTo(p.far); err != nil {
		_ = p.Close() // a pipe's never fails
		answerGone(w)
	}
}

// ReceivePoll answers with the broker's lines, of which the last may go on in the next answer.
func (s *Server) ReceivePoll(w http.ResponseWriter, r *http.Request) {
	p := s.polls.find(w, bufio.NewReader(r.Body), receives)
	if p == nil {
		return
	}
	_, _ = io.CopyN(io.Discard, r.Body, 1) // only at the body's end does net/http watch for a client that leaves
	wait := min(pollWait, s.config.NetworkTimeout/2)
	p.abandoned.Reset(wait + s.config.NetworkTimeout)
	defer context.AfterFunc(r.Context(), func() { _ = p.Close() })()

	var gathered bytes.Buffer
	_ = p.far.SetReadDeadline(time.Now().Add(wait)) // the read reports a closed pipe
	_, err := io.CopyN(&gathered, p.far, 1)
	if errors.Is(err, io.EOF) {
		answerGone(w)
		return
	} else if err == nil {
		_ = p.far.SetReadDeadline(time.Now().Add(pollGather))
		_, _ = io.CopyN(&gathered, p.far, maxPollBytes) // it ends at the deadline
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(s.config.NetworkTimeout))
	w.Header().Set("Content-Type", "application/octet-stream")
	if _, err := gathered.WriteTo(w); err != nil {
		_ = p.Close()
	}
}
