// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ERC4626} from "@openzeppelin/contracts/token/ERC20/extensions/ERC4626.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Module} from "../adapters/Module.sol";

/// The price of a share, and the fees, which are paid in new shares. Every price counts the fees that are due, so
/// nobody gains by coming just before or after they are minted.
abstract contract SharePricing is ERC4626, Module {
    using Math for uint256;

    struct Terms {
        /// In seconds, from each subscription.
        uint32 lockUp;
        /// In seconds. With any notice, shares are redeemed only by the queue.
        uint32 notice;
        /// Of the vault's value, each year.
        uint16 managementBps;
        /// Of the gain above the high-water mark.
        uint16 performanceBps;
        address feeTo;
        /// The value past which the vault takes no subscription.
        uint128 cap;
        uint128 minimum;
    }

    /// Both sides include OpenZeppelin's virtual holding, which makes it ruinous to inflate the price by a gift.
    struct Books {
        /// With reserved payments still in, for subscriptions and the queue.
        uint256 gross;
        /// Less reserved payments, for redemptions at once and fees.
        uint256 net;
        uint256 supply;
        /// The part of `supply` that is not minted yet.
        uint256 due;
    }

    uint8 private constant OFFSET = 12;
    uint256 private constant VIRTUAL_SHARES = 10 ** OFFSET;
    uint256 private constant PRICE_SCALE = 1e36;
    uint256 private constant YEAR = 365 days;

    Terms public terms;
    /// The highest price after fees: the units of the base asset that 1e36 units of a share were worth.
    uint256 public highWaterMark;
    uint256 private _accruedAt;

    event FeesPaid(address indexed to, uint256 indexed shares);

    /// Reverts on a stale price, as do all conversions: ERC-4626 asks for an answer, but a wrong one moves money.
    function totalAssets() public view override returns (uint256) {
        return _books().net - 1;
    }

    function feesDue() external view returns (uint256 shares) {
        return totalSupply() == 0 ? 0 : _books().due;
    }

    function previewDeposit(uint256 assets) public view override returns (uint256) {
        Books memory books = _books();
        return assets.mulDiv(books.supply, books.gross);
    }

    function previewMint(uint256 shares) public view override returns (uint256) {
        Books memory books = _books();
        return shares.mulDiv(books.gross, books.supply, Math.Rounding.Ceil);
    }

    /// Mints what is due. With no holders yet, that is the owner's claim on what the vault already has.
    function _accrue() internal returns (Books memory books) {
        books = _books();
        if (totalSupply() == 0) {
            highWaterMark = PRICE_SCALE / VIRTUAL_SHARES;
            if (books.due > 0) _mint(VAULT.owner(), books.due);
        } else {
            highWaterMark = Math.max(highWaterMark, books.net.mulDiv(PRICE_SCALE, books.supply));
            if (books.due > 0) {
                _mint(terms.feeTo, books.due);
                emit FeesPaid(terms.feeTo, books.due);
            }
        }
        _accruedAt = block.timestamp;
    }

    /// Shares that come or go for nothing move the price, and that is no gain or loss to charge for.
    function _rebaseMark(Books memory before) internal {
        highWaterMark = highWaterMark.mulDiv(before.supply, totalSupply() + VIRTUAL_SHARES, Math.Rounding.Ceil);
    }

    function _books() internal view returns (Books memory books) {
        uint256 gross = VAULT.grossAssets();
        uint256 held = totalSupply();
        books.gross = gross + 1;
        books.net = gross.saturatingSub(VAULT.reserved()) + 1;
        books.due = held == 0 ? gross * VIRTUAL_SHARES : _fees(books.net, held);
        books.supply = held + books.due + VIRTUAL_SHARES;
    }

    /// Whether the vault can be valued now.
    function _isPriced() internal view returns (bool) {
        try VAULT.grossAssets() returns (uint256) {
            return true;
        } catch {
            return false;
        }
    }

    function _convertToShares(uint256 assets, Math.Rounding rounding) internal view override returns (uint256) {
        Books memory books = _books();
        return assets.mulDiv(books.supply, books.net, rounding);
    }

    function _convertToAssets(uint256 shares, Math.Rounding rounding) internal view override returns (uint256) {
        Books memory books = _books();
        return shares.mulDiv(books.net, books.supply, rounding);
    }

    function _decimalsOffset() internal pure override returns (uint8) {
        return OFFSET;
    }

    /// To give away a part p of the vault takes p / (1 - p) new shares for each old one.
    function _fees(uint256 net, uint256 held) private view returns (uint256 shares) {
        // Years without a call must not bring the part to one.
        uint256 part = Math.min(terms.managementBps * (block.timestamp - _accruedAt), (BPS * YEAR) / 2);
        shares = held.mulDiv(part, BPS * YEAR - part);
        uint256 price = net.mulDiv(PRICE_SCALE, held + shares + VIRTUAL_SHARES);
        if (price <= highWaterMark) return shares;
        part = (price - highWaterMark) * terms.performanceBps;
        shares += (held + shares).mulDiv(part, BPS * price - part);
    }
}
