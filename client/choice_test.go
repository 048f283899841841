package client_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

func TestListenersAndHandlersChooseProperties(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		root := s.dial(s.proxied(), "root")
		events := make(chan client.SessionEvent, 10)
		watch := func(e client.SessionEvent) { events <- e }
		must(root.WatchSessionsWith(s.ctx, []string{qos.Principal, qos.AllUserProperties}, watch))
		if e := receive(s, events); len(e.Properties) != 2 || e.Properties[qos.Principal] != "root" {
			s.Errorf("the first event is %v", e)
		}
		if _, err := root.WatchSessionsWith(s.ctx, []string{"a b"}, watch); !errors.Is(err, qos.ErrIllegalArgument) {
			s.Errorf("a key with a blank gives %v", err)
		}
		tell := func(_ context.Context, r client.Request) ([]byte, error) { return fmt.Append(nil, r.Properties), nil }
		s.check(root.HandleWith(s.ctx, "some", []string{qos.Principal}, tell))
		s.check(root.HandleWith(s.ctx, "none", nil, tell))
		for path, want := range map[string]string{"some": "map[$Principal:root]", "none": "map[]"} {
			if got := string(must(root.Request(s.ctx, path, nil))); got != want {
				s.Errorf("the handler of %s is told %s", path, got)
			}
		}
	})
}

func TestSubscriptionsAndFilterWarningsReachTheClient(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		root := s.dial(s.proxied(), "root")
		ida := s.dial(s.proxied(), "ida")
		root.publish("t", "x")
		made := must(ida.Subscribe(s.ctx, client.XPath("//key[@oid='t']"), func(client.Message) {}, client.Conflate()))
		own := must(ida.Subscriptions(s.ctx))
		for _, list := range [][]client.SubscriptionStatus{own, must(root.SubscriptionsOf(s.ctx, "all"))} {
			got := list[0]
			isRight := got.ID == made.ID && got.Query == client.XPath("//key[@oid='t']") && got.Options.Conflate
			if len(list) != 1 || !isRight || fmt.Sprint(got.Topics, got.TopicCount) != "[t] 1" {
				s.Errorf("the subscriptions are %+v", list)
			}
		}
		warnings := must(root.CheckFilter(s.ctx, `$Principal ne "iad"`))
		if len(warnings) != 1 || !warnings[0].IsLikelySlip || warnings[0].Text == "" {
			s.Errorf("the warnings are %+v", warnings)
		}
	})
}
