package request_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/qos"
)

const maxPaths = 2

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

// handlersOf takes pairs such as "ida sea/north". The sessions are names.
func handlersOf(pairs ...string) *request.Handlers[string] {
	h := new(request.Handlers[string])
	for _, pair := range pairs {
		session, path, _ := strings.Cut(pair, " ")
		enginetest.Must(h.Add(session, path, nil, maxPaths))
	}
	return h
}

func anybody(string) bool { return true }

func allBut(excluded string) func(string) bool { return func(s string) bool { return s != excluded } }

// turns returns who is chosen for so many requests in a row, with a dash for nobody.
func turns(h *request.Handlers[string], count int, path string, isEligible, isReady func(string) bool) string {
	var all []string
	for range count {
		chosen, found := h.Choose(path, isEligible, isReady)
		if !found {
			chosen = "-"
		}
		all = append(all, chosen)
	}
	return strings.Join(all, " ")
}

func TestTheHandlersOfTheLongestPrefixTakeTurns(t *testing.T) {
	h := handlersOf("eve sea", "ida sea/north", "bob sea/north")
	equal(t, turns(h, 3, "sea/north/tide", anybody, anybody), "ida bob ida")
	equal(t, turns(h, 2, "sea/northern", anybody, anybody), "eve eve")
	equal(t, turns(h, 1, "land", anybody, anybody), "-")
}

func TestAHandlerThatIsNotReadyIsChosenOnlyIfNoneIs(t *testing.T) {
	h := handlersOf("eve sea", "ida sea/north", "bob sea/north")
	equal(t, turns(h, 2, "sea/north", anybody, allBut("ida")), "bob bob")
	equal(t, turns(h, 2, "sea/north", allBut("bob"), allBut("ida")), "ida ida")
}

func TestAShorterPrefixServesIfNoHandlerIsEligible(t *testing.T) {
	h := handlersOf("eve sea", "ida sea/north")
	equal(t, turns(h, 1, "sea/north", allBut("ida"), anybody), "eve")
}

func TestAddingAPathAgainOnlyChangesTheChoice(t *testing.T) {
	h := handlersOf("ida sea", "ida sea/north")
	choice := enginetest.Must(property.Choose([]string{"colour"}))
	equal(t, enginetest.Must(h.Add("ida", "sea", nil, maxPaths)), false)
	equal(t, enginetest.Must(h.Add("ida", "sea", choice, maxPaths)), true)
	equal(t, enginetest.Must(h.Add("ida", "sea", choice, maxPaths)), false)
	equal(t, fmt.Sprint(h.Of("sea")), "[ida]")
	equal(t, h.ChoiceFor("ida", "sea/baltic"), choice)
	equal(t, h.ChoiceFor("ida", "sea/north/tide"), nil)
}

func TestRemovingAPathMakesRoomWithinTheLimit(t *testing.T) {
	h := handlersOf("ida sea", "ida land", "bob sea")
	_, err := h.Add("ida", "air", nil, maxPaths)
	equal(t, errors.Is(err, qos.ErrOverflow), true)

	equal(t, h.Remove("ida", allBut("land")), true)
	equal(t, h.Remove("ida", allBut("land")), false)
	equal(t, enginetest.Must(h.Add("ida", "air", nil, maxPaths)), true)
	equal(t, fmt.Sprint(h.Paths("ida")), "[air land]")
	equal(t, fmt.Sprint(h.Of("sea")), "[bob]")
}
