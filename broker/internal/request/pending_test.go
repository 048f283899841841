package request_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/qos"
)

const maxBytes = 10

var (
	both    = []string{"ida", "bob"}
	errGone = errors.New("gone")
	errLate = errors.New("late")
)

func answer(content string) request.Outcome { return request.Outcome{Content: []byte(content)} }

func isDone(x *request.Exchange) bool {
	select {
	case <-x.Done():
		return true
	default:
		return false
	}
}

// closeLate closes an exchange of both, and returns each content or error.
func closeLate(p *request.Pending[string], x *request.Exchange) string {
	var all []string
	for _, outcome := range p.Close(x, both, errLate) {
		if outcome.Err != nil {
			all = append(all, outcome.Err.Error())
		} else {
			all = append(all, string(outcome.Content))
		}
	}
	return strings.Join(all, " ")
}

func TestAnExchangeIsDoneWhenEachRecipientHasAnsweredOnce(t *testing.T) {
	var p request.Pending[string]
	x := p.Open("1", both, maxBytes)
	equal(t, p.Settle("bob", "1", answer("no")), true)
	equal(t, p.Settle("bob", "1", answer("again")), false)
	equal(t, p.Settle("eve", "1", answer("me")), false)
	equal(t, p.Settle("ida", "2", answer("other")), false)
	equal(t, isDone(x), false)

	p.Settle("ida", "1", answer("yes"))
	equal(t, isDone(x), true)
	equal(t, closeLate(&p, x), "yes no")
}

func TestAnExchangeWithoutRecipientsIsDoneAtOnce(t *testing.T) {
	var p request.Pending[string]
	equal(t, isDone(p.Open("1", nil, maxBytes)), true)
}

func TestCloseFailsThoseWhoHaveNotAnswered(t *testing.T) {
	var p request.Pending[string]
	x := p.Open("1", both, maxBytes)
	p.Settle("ida", "1", answer("yes"))
	equal(t, closeLate(&p, x), "yes late")
	equal(t, p.Settle("bob", "1", answer("no")), false)
}

func TestAResponseBeyondTheLimitFailsAndTakesNoRoom(t *testing.T) {
	var p request.Pending[string]
	three := []string{"ida", "bob", "eve"}
	x := p.Open("1", three, maxBytes)
	p.Settle("ida", "1", answer("123456"))
	p.Settle("bob", "1", answer("12345"))
	p.Settle("eve", "1", answer("1234"))
	outcomes := p.Close(x, three, errLate)
	equal(t, errors.Is(outcomes[1].Err, qos.ErrOverflowBytes), true)
	equal(t, len(outcomes[1].Content), 0)
	equal(t, string(outcomes[2].Content), "1234")
}

func TestASessionFailsAllOrOnlyItsDeliveredRequests(t *testing.T) {
	var p request.Pending[string]
	delivered := p.Open("1", both, maxBytes)
	queued := p.Open("2", both, maxBytes)
	p.Delivered("ida", "1")
	p.FailDelivered("ida", errGone)
	p.Fail("bob", errGone)
	equal(t, closeLate(&p, delivered), "gone gone")
	equal(t, closeLate(&p, queued), "late gone")
}

func TestProgressTellsHowFarEachRecipientHasCome(t *testing.T) {
	var p request.Pending[string]
	three := []string{"ida", "bob", "eve"}
	x := p.Open("1", three, maxBytes)
	p.Settle("ida", "1", answer("yes"))
	p.Delivered("ida", "1") // whose answer has overtaken this news
	p.Delivered("bob", "1")

	progress := p.Progress(x, three)
	equal(t, progress[0].IsOwed, false)
	equal(t, string(progress[0].Content), "yes")
	equal(t, progress[1].IsOwed && progress[1].IsDelivered, true)
	equal(t, progress[2].IsOwed && !progress[2].IsDelivered, true)
}
