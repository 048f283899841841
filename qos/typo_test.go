package qos_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func failureOf[T any](read func(string) (T, error)) func(string) error {
	return func(elements string) error {
		_, err := read("<qos>" + elements + "</qos>")
		return err
	}
}

func TestASlipInAQoSThatWouldLoseOrExposeAMessageIsRefused(t *testing.T) {
	publish := failureOf(reader.Publish)
	connect := failureOf(reader.Connect)
	for _, c := range []struct {
		read           func(string) error
		elements, want string
	}{
		{publish, "<persistant/>", "did you mean <persistent>?"},
		{publish, "<persistence/>", "did you mean <persistent>?"},
		{publish, "<persistent>yes</persistent>", "must be empty, true or false"},
		{publish, "<destinations>ida</destinations>", "did you mean <destination>?"},
		{connect, "<persistant/>", "did you mean <persistent>?"},
		{connect, "<queue onOverflow='refues'/>", "did you mean refuse?"},
		{failureOf(reader.Subscribe), "<filters/>", "did you mean <filter>?"},
		{failureOf(reader.Get), "<fitler/>", "did you mean <filter>?"},
		{failureOf(reader.Erase), "<histroy numEntries='-1'/>", "did you mean <history>?"},

		{publish, "<Persistent>FALSE</Persistent><subscribe id='x'/><persistence relating='msgUnitStore'/><colour/>", ""},
		{connect, "<queue onOverflow='block'/>", ""},
		{failureOf(qos.NewLenientReader().Publish), "<persistant/>", ""},
	} {
		err := c.read(c.elements)
		if c.want == "" && err == nil {
			continue
		}
		if c.want == "" || !errors.Is(err, qos.ErrIllegalArgument) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.elements, err, c.want)
		}
	}
}

func TestTheAnswerToALoginHasTheUserAndNoNegativeTimeout(t *testing.T) {
	answer := qos.Connected{Connect: qos.NewConnect()}
	answer.Credentials = &qos.Credentials{User: "a<b", Password: "hush"}
	answer.Name = qos.SessionName{Login: "a<b", ID: 1}
	answer.Node = "heron"
	answer.Timeout = qos.Forever
	got, err := reader.Connected(answer.XML())
	if err != nil || *got.Credentials != (qos.Credentials{User: "a<b"}) || got.Timeout != 0 {
		t.Errorf("got %+v, %v from %s", got, err, answer.XML())
	}
}
