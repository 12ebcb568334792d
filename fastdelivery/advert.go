package fastdelivery

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

const (
	purposeAdvert = "group notice"
	// maxAdvertisement has room for the longest predicate, addresses and an RSA key.
	maxAdvertisement = 8 << 10
	// maxLifetime bounds what a publisher with a long refresh period can ask for.
	maxLifetime = time.Hour
)

// advert is an advertisement whose signature was checked, so that no board can
// make one up or change its addresses.
type advert struct {
	Name
	contact   *wire.Contact
	issued    int64
	withdrawn bool
	signed    *wire.Advertisement
	expires   time.Time
}

// advertKey is a Name that can be compared.
type advertKey struct {
	publisher overlay.ID
	predicate string
}

func (adv *advert) key() advertKey { return advertKey{adv.Publisher, adv.Predicate.String()} }

func (b *boards) sign(group predicate.Predicate, withdrawn bool) (*wire.Advertisement, error) {
	p := b.peer
	b.issued = max(b.issued+1, p.Now().UnixNano())
	body, err := proto.Marshal(&wire.Notice{
		Publisher: p.Contact(p.Self()), Predicate: group.Portable(), Issued: b.issued, Withdrawn: withdrawn,
	})
	if err != nil {
		return nil, err
	}
	key, err := p.AttachedKey()
	if err != nil {
		return nil, err
	}
	signature, err := p.SignFor(purposeAdvert, body)
	return &wire.Advertisement{Notice: body, Key: key, Signature: signature, LifetimeMs: uint64(2 * p.Refresh().Milliseconds())}, err
}

// openAdvert checks an advertisement for the board of an attribute.
func openAdvert(p *protocol.Peer, attribute string, ad *wire.Advertisement) (*advert, error) {
	if size := proto.Size(ad); size > maxAdvertisement {
		return nil, fmt.Errorf("an advertisement of %d bytes, where the limit is %d", size, maxAdvertisement)
	}
	var body wire.Notice
	if err := proto.Unmarshal(ad.Notice, &body); err != nil {
		return nil, err
	}
	publisher := overlay.ID(body.Publisher.GetId())
	if err := p.Verifier.Check(publisher, ad.Key, ad.Signature, purposeAdvert, ad.Notice); err != nil {
		return nil, err
	}
	group, err := parsePredicate(body.Predicate)
	if err != nil {
		return nil, err
	}
	if a, ok := group.Lookup(attribute); !ok || a.Name() != attribute {
		return nil, errors.New("an advertisement on the board of an attribute that its group lacks")
	}
	lifetime := time.Duration(min(ad.LifetimeMs, uint64(maxLifetime.Milliseconds()))) * time.Millisecond
	return &advert{
		Name: Name{publisher, group}, contact: body.Publisher, issued: body.Issued, withdrawn: body.Withdrawn,
		signed: ad, expires: p.Now().Add(lifetime),
	}, nil
}

// pages returns the adverts in lists that each fit a message. There is at least one.
func pages(adverts []*advert, now time.Time) [][]*wire.Advertisement {
	all, size := [][]*wire.Advertisement{nil}, 0
	for _, adv := range adverts {
		if size >= wire.MaxBatchBytes {
			all, size = append(all, nil), 0
		}
		ad := &wire.Advertisement{
			Notice: adv.signed.Notice, Key: adv.signed.Key, Signature: adv.signed.Signature,
			LifetimeMs: uint64(max(adv.expires.Sub(now).Milliseconds(), 0)),
		}
		all[len(all)-1], size = append(all[len(all)-1], ad), size+proto.Size(ad)
	}
	return all
}
