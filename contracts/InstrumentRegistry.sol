// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ERC721} from "@openzeppelin/contracts/token/ERC721/ERC721.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

/// @title Vouchers as ERC-721 tokens, and the offers that sell them
/// @notice Open to any issuer. It has no owner and never keeps funds. Unaudited.
/// @dev Every event of its own has the issuer as its first topic, so one filter follows one issuer.
contract InstrumentRegistry is ERC721, ReentrancyGuardTransient {
    using SafeERC20 for IERC20;

    /// @dev Times are in seconds. Zero is "never" for a date, and "no limit" for `granted`.
    struct Instrument {
        address issuer;
        uint64 issuedAt;
        bool transferable;
        bytes32 contentHash;
        uint64 expiresAt;
        uint64 revokedAt;
        uint64 granted;
        uint64 used;
    }

    struct Share {
        address receiver;
        uint256 amount;
    }

    /// @dev `token` is zero for the native coin. A holder may have one voucher for each non-zero `trial` of an issuer.
    struct Offer {
        address issuer;
        uint64 credits;
        bool transferable;
        address token;
        uint64 duration;
        bytes32 contentHash;
        bytes32 trial;
        uint256 price;
        Share[] shares;
    }

    /// @dev A voucher that was sold elsewhere. `serial` is the issuer's own name for it.
    struct Grant {
        bytes32 serial;
        address holder;
        bytes32 contentHash;
        bytes32 trial;
        uint64 issuedAt;
        uint64 expiresAt;
        uint64 credits;
        bool transferable;
    }

    struct Usage {
        uint256 tokenId;
        uint64 used;
    }

    uint256 private constant MOST_SHARES = 16;

    mapping(bytes32 offer => bool) public isOpen;
    mapping(address issuer => mapping(bytes32 trial => mapping(address holder => bool))) public hadTrial;

    mapping(uint256 tokenId => Instrument) private _instruments;
    mapping(bytes32 offer => Offer) private _offers;
    /// @dev An issuer acts for itself and nobody else does, except where this says otherwise.
    mapping(address issuer => mapping(address account => bool)) private _excepted;
    /// @dev Counted for each payer, so that a reorganisation gives a purchase the same id again.
    mapping(address payer => uint256) private _purchases;

    event OperatorSet(address indexed issuer, address indexed operator, bool indexed allowed);
    event Published(address indexed issuer, bytes32 indexed offer);
    event Withdrawn(address indexed issuer, bytes32 indexed offer);
    event Accepted(
        address indexed issuer,
        uint256 indexed tokenId,
        bytes32 indexed offer,
        address payer,
        address holder,
        uint64 issuedAt
    );
    event Moved(address indexed issuer, uint256 indexed tokenId, address indexed holder);
    event Revoked(address indexed issuer, uint256 indexed tokenId);
    event Checkpointed(address indexed issuer, uint256 indexed tokenId, uint64 indexed used);

    error NotOperator(address issuer, address account);
    error NotIssuedBy(address issuer, uint256 tokenId);
    error BadSplit();
    error OfferNotOpen(bytes32 offer);
    error WrongValue(uint256 expected);
    error ReceiverRefused(address receiver);
    error ReceiverShort(address receiver);
    error TrialUsed(address holder);
    error TrialForAnother();
    error AlreadyAccepted(uint256 tokenId);
    error NotTransferable(uint256 tokenId);
    error MoreThanGranted(uint256 tokenId);

    modifier onlyFor(address issuer) {
        require(actsFor(issuer, msg.sender), NotOperator(issuer, msg.sender));
        _;
    }

    constructor() ERC721("Scrip instrument", "SCRIP") {}

    /// @notice Any operator may add or remove another, the issuer's own key included, so that keys can be rotated.
    function setOperator(address issuer, address operator, bool allowed) external onlyFor(issuer) {
        _excepted[issuer][operator] = allowed != (operator == issuer);
        emit OperatorSet(issuer, operator, allowed);
    }

    /// @notice An offer's id is the hash of all its terms, so they cannot change under a buyer.
    function publish(Offer calldata terms) external onlyFor(terms.issuer) returns (bytes32 offer) {
        offer = keccak256(abi.encode(terms));
        if (_offers[offer].issuer == address(0)) {
            _checkSplit(terms.shares, terms.price);
            _offers[offer] = terms;
        }
        isOpen[offer] = true;
        emit Published(terms.issuer, offer);
    }

    function withdraw(bytes32 offer) external onlyFor(_offers[offer].issuer) {
        isOpen[offer] = false;
        emit Withdrawn(_offers[offer].issuer, offer);
    }

    /// @notice Pays every receiver in full and mints the voucher to `holder`, or does nothing.
    function accept(bytes32 offer, address holder) external payable nonReentrant returns (uint256 tokenId) {
        // Each way to mint hashes a different number of words, so none can take another's id.
        tokenId = uint256(keccak256(abi.encode(msg.sender, offer, holder, ++_purchases[msg.sender], 0)));
        _accept(offer, holder, tokenId);
    }

    /// @notice As `accept`, but a payer's `purchase` is good once, so a retry cannot pay again.
    function acceptOnce(bytes32 offer, address holder, bytes32 purchase)
        external
        payable
        nonReentrant
        returns (uint256 tokenId)
    {
        tokenId = uint256(keccak256(abi.encode(msg.sender, offer, holder, purchase)));
        require(_ownerOf(tokenId) == address(0), AlreadyAccepted(tokenId));
        _accept(offer, holder, tokenId);
    }

    /// @notice Mints vouchers that were sold elsewhere. One that exists already is passed over.
    function issue(address issuer, Grant[] calldata grants) external onlyFor(issuer) {
        for (uint256 i = 0; i < grants.length; ++i) {
            Grant calldata grant = grants[i];
            uint256 tokenId = uint256(keccak256(abi.encode(issuer, grant.serial)));
            if (_ownerOf(tokenId) != address(0)) continue;
            if (grant.trial != 0) hadTrial[issuer][grant.trial][grant.holder] = true;
            Instrument storage instrument = _instruments[tokenId];
            instrument.issuer = issuer;
            instrument.issuedAt = grant.issuedAt;
            instrument.transferable = grant.transferable;
            instrument.contentHash = grant.contentHash;
            instrument.expiresAt = grant.expiresAt;
            instrument.granted = grant.credits;
            _mint(grant.holder, tokenId);
        }
    }

    /// @notice Records credits used so far. The count falls when the issuer gives credits back.
    function checkpoint(address issuer, Usage[] calldata usages) external onlyFor(issuer) {
        for (uint256 i = 0; i < usages.length; ++i) {
            Usage calldata usage = usages[i];
            Instrument storage instrument = _issuedBy(issuer, usage.tokenId);
            if (usage.used > instrument.granted) revert MoreThanGranted(usage.tokenId);
            instrument.used = usage.used;
            emit Checkpointed(issuer, usage.tokenId, usage.used);
        }
    }

    /// @notice Ends vouchers for good. They stay with their holders, and can no longer be transferred.
    function revoke(address issuer, uint256[] calldata tokenIds) external onlyFor(issuer) {
        for (uint256 i = 0; i < tokenIds.length; ++i) {
            Instrument storage instrument = _issuedBy(issuer, tokenIds[i]);
            if (instrument.revokedAt != 0) continue;
            instrument.revokedAt = uint64(block.timestamp);
            emit Revoked(issuer, tokenIds[i]);
        }
    }

    /// @notice All zero for a token that does not exist.
    function instrumentOf(uint256 tokenId) external view returns (Instrument memory) {
        return _instruments[tokenId];
    }

    function termsOf(bytes32 offer) external view returns (Offer memory) {
        return _offers[offer];
    }

    function actsFor(address issuer, address account) public view returns (bool) {
        return _excepted[issuer][account] != (account == issuer);
    }

    function _update(address to, uint256 tokenId, address auth) internal override returns (address from) {
        from = super._update(to, tokenId, auth);
        if (from == address(0) || from == to) return from;
        Instrument storage instrument = _instruments[tokenId];
        require(instrument.transferable && instrument.revokedAt == 0, NotTransferable(tokenId));
        emit Moved(instrument.issuer, tokenId, to);
    }

    function _accept(bytes32 offer, address holder, uint256 tokenId) private {
        require(isOpen[offer], OfferNotOpen(offer));
        Offer storage terms = _offers[offer];
        if (terms.trial != 0) {
            // Otherwise a stranger could use up someone's trial.
            require(holder == msg.sender, TrialForAnother());
            require(!hadTrial[terms.issuer][terms.trial][holder], TrialUsed(holder));
            hadTrial[terms.issuer][terms.trial][holder] = true;
        }
        Instrument storage instrument = _instruments[tokenId];
        instrument.issuer = terms.issuer;
        instrument.issuedAt = uint64(block.timestamp);
        instrument.transferable = terms.transferable;
        instrument.contentHash = terms.contentHash;
        instrument.expiresAt = terms.duration == 0 ? 0 : uint64(block.timestamp) + terms.duration;
        instrument.granted = terms.credits;
        _mint(holder, tokenId);
        // Before any receiver's code runs, so that no other event about this token can precede it.
        emit Accepted(terms.issuer, tokenId, offer, msg.sender, holder, uint64(block.timestamp));
        _pay(terms);
    }

    function _pay(Offer storage terms) private {
        address token = terms.token;
        uint256 value = token == address(0) ? terms.price : 0;
        require(msg.value == value, WrongValue(value));
        uint256 count = terms.shares.length;
        for (uint256 i = 0; i < count; ++i) {
            Share memory share = terms.shares[i];
            if (token == address(0)) {
                // solhint-disable-next-line avoid-low-level-calls
                (bool taken,) = share.receiver.call{value: share.amount}("");
                require(taken, ReceiverRefused(share.receiver));
            } else {
                _payToken(IERC20(token), share);
            }
        }
    }

    /// @dev A token that takes a fee would leave the receiver short. A payer who is the receiver gains nothing.
    function _payToken(IERC20 token, Share memory share) private {
        uint256 expected = token.balanceOf(share.receiver) + (share.receiver == msg.sender ? 0 : share.amount);
        token.safeTransferFrom(msg.sender, share.receiver, share.amount);
        require(token.balanceOf(share.receiver) >= expected, ReceiverShort(share.receiver));
    }

    function _issuedBy(address issuer, uint256 tokenId) private view returns (Instrument storage instrument) {
        instrument = _instruments[tokenId];
        require(instrument.issuer == issuer, NotIssuedBy(issuer, tokenId));
    }

    function _checkSplit(Share[] calldata shares, uint256 price) private view {
        uint256 sum = 0;
        for (uint256 i = 0; i < shares.length; ++i) {
            Share calldata share = shares[i];
            require(share.amount != 0 && share.receiver != address(0) && share.receiver != address(this), BadSplit());
            sum += share.amount;
        }
        require(sum == price && shares.length <= MOST_SHARES, BadSplit());
    }
}
